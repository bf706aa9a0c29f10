"""Labelled data: public sets, manifests, folds, the cache and the simulator."""
