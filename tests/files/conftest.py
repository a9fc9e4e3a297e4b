import pytest

from fdrsafe._cli import main


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Write the files, run the command beside them, and give its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, **files):
        for name, content in files.items():
            (tmp_path / name.replace("_", ".")).write_bytes(content if isinstance(content, bytes) else content.encode())
        return main(arguments), *capsys.readouterr()

    return call
