import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright

#: The browser's own toolbar is a page too, and costs more than ours. This list takes the place of
#: Playwright's, so it also names the features that would call their maker.
UNWANTED = (
    "InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxAimPopup,WebUIOmniboxPopup,WebUIReloadButton,"
    "AimEnabled,HttpsUpgrades,HttpsFirstBalancedModeAutoEnable,LensOverlay,MediaRouter,"
    "NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch,"
    "AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose,PaintHolding"
)
FLAGS = [
    f"--disable-features={UNWANTED}",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--disable-quic",
    # With no graphics card, emulating one costs more than drawing without.
    "--disable-gpu",
    "--disable-software-rasterizer",
]


@asynccontextmanager
async def chromium_page(width=1280, height=900):
    """A page in the system's Chromium. A script error on it fails the test."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("needs the system package chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            page = await browser.new_page(viewport={"width": width, "height": height})
            errors = []
            page.on("pageerror", errors.append)
            yield page
            assert errors == []
        finally:
            await browser.close()
