"""What robots compute and say. No socket, file, thread, asyncio or clock."""
