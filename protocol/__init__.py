"""What robots compute and say. No socket, file, thread, asyncio or clock."""

__version__ = "0.2.0"
