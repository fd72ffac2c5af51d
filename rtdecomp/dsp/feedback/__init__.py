"""The feedback canceller, which takes the loudspeakers out of the microphone."""
