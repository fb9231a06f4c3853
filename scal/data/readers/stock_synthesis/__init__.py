"""Stock Synthesis's files, read as Stock Synthesis reads them: as a stream of numbers."""
