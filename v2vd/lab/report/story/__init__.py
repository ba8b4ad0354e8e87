"""What happened, in plain words. Every sentence is read off the traces."""
