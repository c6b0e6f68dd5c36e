"""The HMM engine, which is trained on a store's own speech. Start with `engine`."""
