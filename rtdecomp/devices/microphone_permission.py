"""Whether the system keeps the microphone from us, and where to allow it."""

import importlib
import sys
from contextlib import suppress

_CONSENT = r"SOFTWARE\Microsoft\Windows\CurrentVersion\CapabilityAccessManager\ConsentStore\microphone"
_SETTINGS = {
    "darwin": "System Settings > Privacy & Security > Microphone, and then start the terminal again",
    "win32": "Settings > Privacy & security > Microphone, with 'Let desktop apps access your microphone'",
}
WINDOWS_REFUSAL = f"Windows keeps the microphone from programs, for privacy; allow it in {_SETTINGS['win32']}"


def windows_refuses() -> bool:
    """PortAudio reports a refusal as an invalid device or a host error, so the three switches are read."""
    try:
        registry = importlib.import_module("winreg")
    except ImportError:
        return False
    machine, user = registry.HKEY_LOCAL_MACHINE, registry.HKEY_CURRENT_USER
    for root, path in ((machine, _CONSENT), (user, _CONSENT), (user, _CONSENT + r"\NonPackaged")):
        with suppress(OSError), registry.OpenKey(root, path) as key:
            if registry.QueryValueEx(key, "Value")[0] == "Deny":
                return True
    return False


def silence_advice() -> str:
    """For an input of exact zeros, which is what macOS gives a program that lacks permission."""
    advice = "Check the mute switch and the input channel"
    if settings := _SETTINGS.get(sys.platform):
        return f"{advice}. The terminal also needs microphone permission, in {settings}."
    return f"{advice}, and that the desktop's sound settings do not mute it."
