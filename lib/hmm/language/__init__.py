"""N-gram language models, grammars and pronunciation guessing."""
