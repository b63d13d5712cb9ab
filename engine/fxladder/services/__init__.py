"""The processes. Each is a coroutine that runs on any bus and clock until it is cancelled."""
