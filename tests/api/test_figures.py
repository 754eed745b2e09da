import base64
import os

import pytest

import climstat
from tests.support import ROOT, monthly


def test_one_figure_is_drawn_by_its_name():
    figures = climstat.draw(climstat.gmrf_cost(monthly(6, seed=1), monthly(6)))
    assert "'bias-tas'" in repr(figures)
    title = figures["bias-tas"].get_suptitle()
    assert dict(figures)["bias-tas"].get_suptitle() == title != figures[""].get_suptitle()
    with pytest.raises(climstat.ClimstatError, match=r"no figure 'bias'.*'bias-tas'"):
        figures["bias"]


def test_a_fresh_kernel_shows_figures_and_tables(tmp_path):
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import start_new_kernel

    environment = os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path)}
    manager, client = start_new_kernel(cwd=str(tmp_path), env=environment)

    def shown(cell):
        messages = []
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=120)
        assert reply["content"]["status"] == "ok", reply["content"]
        (data,) = [message["content"]["data"] for message in messages if "data" in message["content"]]
        return data

    try:
        start = "import climstat\nresult = climstat.alpha(shape=(5, 5))\n"
        for cell in (
            start + "dict(climstat.draw(result))['']",
            "climstat.draw(result)",
            "for name, figure in climstat.draw(result): display(figure)",
            "import matplotlib.pyplot as plt\nplt.close(plt.figure())\nclimstat.draw(result)['']",
        ):
            assert base64.b64decode(shown(cell)["image/png"]).startswith(b"\x89PNG")
        assert "<table>" in shown("climstat.summary(result)")["text/html"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_show_outside_a_notebook_says_what_to_do():
    with pytest.raises(climstat.ClimstatError, match="savefig"):
        climstat.draw(climstat.alpha(shape=(5, 5)))[""].show()
