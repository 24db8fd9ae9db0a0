"""Choosing a penalty: grids, paths, folds and their scores."""
