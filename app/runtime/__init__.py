"""The process around a solve: its libraries, compiled forms and clocks."""
