"""The desktop program. Nothing here is public: start it with `gemaco gui` or `gemaco-gui`."""
