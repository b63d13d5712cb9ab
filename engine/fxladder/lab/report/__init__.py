class Study:
    def __init__(self, name: str) -> None: ...
    def see(self, book: object, output: object) -> None: ...


def render(studies: list[Study]) -> str:
    return ""
