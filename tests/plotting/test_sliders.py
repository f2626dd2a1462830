import nbclient
import nbformat
import pytest
from jupyter_client.manager import start_new_kernel

CELL = """
%matplotlib inline
import matplotlib.pyplot as plt
from mesolib.plotting import sliders

def draw(gain, name):
    print(name, gain)
    return plt.subplots(figsize=(1, 1))[0]

sliders.explore(draw, "simulation", gain=sliders.slider("gain", 0, 5, 1, 2), name=sliders.choice("name", ["a", "b"]))
"""
WIDGET = "application/vnd.jupyter.widget-view+json"


@pytest.fixture(scope="module")
def client():
    manager, client = start_new_kernel()
    yield client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def run(client, code):
    """Messages from running ``code`` as a front end does."""
    messages = []
    reply = client.execute_interactive(code, allow_stdin=True, output_hook=messages.append, timeout=120)
    assert reply["content"]["status"] == "ok", reply["content"]["traceback"]
    return messages


def shown(messages):
    return [kind for m in messages if m["msg_type"] == "display_data" for kind in m["content"]["data"]]


def test_moving_a_live_slider_redraws(client):
    messages = run(client, "import os; os.environ.pop('MESOLIB_BATCH', None)" + CELL)
    assert WIDGET in shown(messages)
    (slider,) = (
        m["content"]["comm_id"]
        for m in messages
        if m["msg_type"] == "comm_open" and m["content"]["data"]["state"]["_model_name"] == "FloatSliderModel"
    )
    move = {"comm_id": slider, "data": {"method": "update", "state": {"value": 4.0}}}
    client.shell_channel.send(client.session.msg("comm_msg", move))
    replies = [client.get_iopub_msg(timeout=60)]
    while replies[-1]["content"].get("execution_state") != "idle":
        replies.append(client.get_iopub_msg(timeout=60))
    assert "".join(m["content"]["text"] for m in replies if m["msg_type"] == "stream") == "a 4.0\n"
    assert shown(replies).count("image/png") == 1


def test_the_batch_variable_gives_a_still_picture(client):
    kinds = shown(run(client, "import os; os.environ['MESOLIB_BATCH'] = '1'" + CELL))
    assert kinds.count("image/png") == 1
    assert WIDGET not in kinds


def test_a_batch_runner_gets_a_still_picture_without_the_variable(monkeypatch):
    monkeypatch.delenv("MESOLIB_BATCH", raising=False)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])
    printed, picture, caption = nbclient.NotebookClient(notebook).execute().cells[0].outputs
    assert printed.text == "a 2\n"
    assert "image/png" in picture.data
    assert "gain = 2; name = a" in caption.data["text/markdown"]
