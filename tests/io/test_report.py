import base64
import re
import shutil
import subprocess

import pytest

from examples import MODELS, example

MARKUP = "<img src=x onerror=document.title='hacked'><script>document.body.remove()</script>"


def page_for(name, folder):
    case = example(name)
    first = case.X.columns[0]
    y = None if case.y is None else case.y.rename(MARKUP)
    case.model.fit(case.X.rename(columns={first: f"{MARKUP} 2"}), y).report(folder / "page.html")
    return folder / "page.html"


@pytest.mark.parametrize("name", MODELS)
def test_a_report_is_whole_and_self_contained(name, tmp_path):
    page = page_for(name, tmp_path).read_text("utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert sources
    assert all(
        base64.b64decode(s.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
        for s in sources
    )
    for part in (
        "<h1>",
        "<table>",
        "Bear in mind",
        "Diagnostics",
        f"regimes.{name}(",
        "&lt;script&gt;",
    ):
        assert part in page
    assert "<script" not in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_shows_the_pictures_and_keeps_the_users_text_as_text(tmp_path):
    page_for("ChangePointRegression", tmp_path)
    # The page allows no scripts, so another one inspects it.
    (tmp_path / "probe.html").write_text("""<iframe src="page.html" width="400" onload="
        const page = this.contentDocument, root = page.documentElement;
        document.title = JSON.stringify([
            page.scripts.length, [...page.images].map(image => image.naturalWidth > 500),
            page.querySelector('h1').innerText.includes('onerror='),
            root.scrollWidth <= root.clientWidth
        ])"></iframe>""")
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    shown = subprocess.run(
        [
            "chromium",
            *flags,
            f"--user-data-dir={tmp_path / 'profile'}",
            (tmp_path / "probe.html").as_uri(),
        ],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "<title>[0,[true,true],true,true]</title>" in shown.stdout
