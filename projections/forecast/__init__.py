"""The Kobe II strategy matrix: stock status under constant catches."""
