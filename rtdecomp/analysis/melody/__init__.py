"""The pitch of the line that leads a mix. docs/melody.md describes the stages."""
