"""Pages as Chromium lays them out, from file:// and without their scripts."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")

#: A headless window cannot be as narrow as a phone, but a frame can.
PROBE = """<pre id="found"></pre><script>
function faults(frame) {
  const page = frame.contentDocument, found = [], drawn = new Map();
  if (page.documentElement.scrollWidth > frame.width) found.push("the page scrolls sideways");
  const texts = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT), range = page.createRange();
  while (texts.nextNode()) {
    const text = texts.currentNode.data.trim(), holder = texts.currentNode.parentElement;
    if (!text || holder.closest("title") || !holder.checkVisibility()) continue;
    range.selectNode(texts.currentNode);
    const box = range.getBoundingClientRect(), svg = holder.closest("svg");
    if (!box.width) continue;
    const room = (svg ?? holder.closest("i, td, th, body")).getBoundingClientRect();
    if (box.left < room.left - 1 || box.right > room.right + 1) found.push(`clipped: ${text}`);
    const size = parseFloat(getComputedStyle(holder).fontSize) * (svg ? holder.getScreenCTM().a : 1);
    if (size < 11) found.push(`tiny: ${text}`);
    if (!svg) continue;
    const meets = b =>
      b.left < box.right - 1 && box.left < b.right - 1 && b.top < box.bottom - 3 && box.top < b.bottom - 3;
    if (drawn.get(svg)?.some(meets)) found.push(`overprinted: ${text}`);
    drawn.set(svg, [...drawn.get(svg) ?? [], box]);
  }
  return found;
}
addEventListener("load", () => {
  const frames = [...document.querySelectorAll("iframe")];
  document.getElementById("found").textContent = JSON.stringify(frames.map(frame => {
    const page = frame.contentDocument;
    return {
      faults: faults(frame),
      text: page.body.innerText,
      title: page.title,
      images: [...page.images].map(image => image.naturalWidth > 0),
      picture: page.querySelector("#news svg, #news img")?.getBoundingClientRect().top,
    };
  }));
});
</script>"""


def chromium(profile, *words):
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --disable-quic --allow-file-access-from-files"
    flags += " --blink-settings=lazyLoadEnabled=false" + " --no-sandbox" * (os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={profile}", *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


def probed(page, folder):
    """What a page's script has put in its element `found`."""
    shown = chromium(folder / "profile", "--dump-dom", page.as_uri())
    return json.loads(html.unescape(re.search('<pre id="found">(.*?)</pre>', shown, re.DOTALL)[1]))


def seen(pages, folder):
    """What shows of each page on a laptop and on a phone."""
    views = [(page, width) for page in pages for width in (1366, 390)]
    frames = [
        f'<iframe sandbox="allow-same-origin" width={width} height=768 src="{page.as_uri()}"></iframe>'
        for page, width in views
    ]
    (probe := folder / "probe.html").write_text("".join(frames) + PROBE)
    return dict(zip(views, probed(probe, folder), strict=True))
