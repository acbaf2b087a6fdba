"""A real Chromium, driven by playwright."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support.prometheus import program


@contextmanager
def chromium():
    path = program("chromium", "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, url, **device):
    """Yields the page. It has the console's ``complaints``, and the URLs that it ``asked`` for."""
    with browser.new_context(**device) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.complaints, page.asked = [], []
        page.on("console", lambda said: said.type == "error" and page.complaints.append(said.text))
        page.on("pageerror", lambda error: page.complaints.append(str(error)))
        page.on("request", lambda request: page.asked.append(request.url))
        page.goto(url)
        yield page


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
