"""Correct a pretrained model's best hypothesis with its N-best list, a word list and a store."""
