import zipfile

from ray._private.runtime_env.packaging import create_package

from infra import source


def test_ray_packs_the_source_and_nothing_that_lies_beside_it(tmp_path, monkeypatch):
    wanted = {
        f"{package}/__init__.py"
        for package in ("datamodules", "eegsweep_settings", "infra", "lightning_modules", "sweeps")
    }
    wanted |= {"sweeps/recipes/demo.yaml", "sweeps/report/templates/page.html"}
    beside = {".env", "train.py", "infra/deploy/.env", "infra/auth_token", "datamodules/s01.edf", "sweeps/.venv/a.py"}
    for name in wanted | beside:
        (tmp_path / "checkout" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "checkout" / name).write_text(name)
    monkeypatch.setattr(source, "_ROOT", tmp_path / "checkout")
    packed = set()
    for number, folder in enumerate(source.code_environment(tmp_path / "scratch")["py_modules"]):
        create_package(folder, tmp_path / f"{number}.zip", include_gitignore=True, include_parent_dir=True)
        with zipfile.ZipFile(tmp_path / f"{number}.zip") as archive:
            packed |= set(archive.namelist())
    assert packed == wanted
