import epicontrol as ec


def test_the_catalogue(cli):
    assert set(cli("models", "--json").json) == set("si sis sir sirs sird seir saird sairs sir_vital".split())
    assert "Moreira 2022" in cli("models").out


def test_a_copy_never_overwrites(cli, tmp_path):
    assert cli("models", "seir", "--set", "beta=1/3", "--save", tmp_path / "m.toml").status == 0
    assert cli("models", "sir", "--save", tmp_path / "m.toml").status == 2
    assert ec.load(tmp_path / "m.toml") == ec.load("seir").with_parameters(beta="1/3")


def test_a_name_cannot_drive_the_terminal(cli, tmp_path):
    ec.Model.from_equations({"x": "1"}, name="a\x1b[2Jb").save(tmp_path / "m.toml")
    assert cli("models", tmp_path / "m.toml").out.startswith("a [2Jb")
