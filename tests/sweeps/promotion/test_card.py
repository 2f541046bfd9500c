import shutil

import sweeps
from tests.sweeping import client_of, invoke, small_spec


def test_the_card_distinguishes_members_takes_a_later_audit_and_marks_its_cut(workspace, without_ray, monkeypatch):
    model = {"kind": "linear", "c": {"choice": [0.1, 1.0]}}
    sweeps.run(small_spec(features={"bands": "beta"}, model=model, search={"ensemble": 2}), workspace=workspace)
    sweeps.promote("small", "m", workspace=workspace)
    kept = set(workspace.glob("artifacts/**/promoted-*"))
    sweeps.promote("small", "lost", workspace=workspace)  # A version without files must not stop the others' update.
    shutil.rmtree(*set(workspace.glob("artifacts/**/promoted-*")) - kept)
    client = client_of(workspace)
    before = client.get_model_version("m", "1").description
    assert all(part in before for part in ("model.c 0.1", "model.c 1", "Not run"))
    client.update_model_version("m", "1", f"Approved by the clinic.\n{before}")

    monkeypatch.setattr("infra.model_registry._DESCRIPTION_LENGTH", len(before))
    assert invoke("audit", "small", "--permutations", 1, "--workspace", workspace).exit_code == 0
    (file,) = workspace.glob("artifacts/**/model_card.md")
    whole, shown = file.read_text(encoding="utf-8"), client.get_model_version("m", "1").description
    assert all("- permutation: " in card and "Not run" not in card for card in (whole, shown))
    assert whole.partition("## Settings")[2] == before.partition("## Settings")[2] != ""
    assert "not a medical device" in shown, "the limits must come before the cut"
    first, *lines, notice = shown.splitlines()
    assert (first, "The whole card is" in notice) == ("Approved by the clinic.", True)
    assert len(shown) <= len(before)
    assert {line for line in lines if "](#/" not in line} <= set(whole.splitlines())
    assert "](#/" in shown and "](#/" not in whole, "links into MLflow must stay out of the model's files"
