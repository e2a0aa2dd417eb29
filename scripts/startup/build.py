"""The build step that puts the start-up files in site-packages itself, where Python runs them."""

from pathlib import Path

from setuptools.command.build_py import build_py

FOLDER = Path("scripts/startup")


class BuildWithStartup(build_py):
    def run(self) -> None:
        super().run()
        # An editable wheel takes nothing from the build folder.
        install = self.get_finalized_command("install")
        top = install.install_lib if self.editable_mode else self.build_lib
        for file in FOLDER.glob("gmsfem_*"):
            self.copy_file(str(file), str(Path(top, file.name)))

    def get_source_files(self) -> list[str]:
        return [*super().get_source_files(), *map(str, FOLDER.glob("*.*"))]
