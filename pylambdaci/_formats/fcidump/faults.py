"""What is wrong with a file, and where. The reader adds the file's name and raises InputError."""

IGNORE_SYMMETRY_CURE = "Correct the header, or set ignore_symmetry (--ignore-symmetry)."


class LineError(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


class ForbiddenIntegralError(LineError):
    """The symmetry labels contradict an integral."""


def quoted(value: object) -> str:
    """Show a piece of the input in a message: short, on one line, and safe for any terminal."""
    text = " ".join(str(value).split())
    return ascii(text if len(text) <= 70 else text[:67] + "...")
