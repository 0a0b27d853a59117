"""Headless Chromium, with the dashboard's page in it. Elements are named by CSS selectors."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from .admin import TOKEN, Admin
from .waiting import eventually

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server",
         "--disable-background-networking", "--disable-component-update", "--disable-sync",
         "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
         *(["--no-sandbox"] if os.geteuid() == 0 else [])]


class Browser:
    def __init__(self, folder):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium") or shutil.which("chromium-browser")
        for flag in *FLAGS, f"--user-data-dir={folder}":
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
        self.driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")),
                                       options=options)

    def emulate(self, width=1400, height=900, scheme="light"):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def visit(self, larder):
        self.driver.get(f"http://{Admin(larder).address}/")

    def sign_in(self, larder):
        self.visit(larder)
        self.press(TOKEN, Keys.ENTER)
        self.wait_for("#connection", "Live")

    def leave(self):
        """Returns what the console has complained of, apart from calls that failed."""
        if self.driver.current_url.startswith("http:"):
            self.run("sessionStorage.clear()")
        self.driver.get("about:blank")
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["source"] != "network" or "/v1/" not in entry["message"]]

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def texts(self, selector):
        """Of the elements that are visible, with white space evened out."""
        return self.run("""return [...document.querySelectorAll(arguments[0])]
            .filter(each => each.checkVisibility())
            .map(each => each.innerText.replace(/\\s+/g, " ").trim())""", selector)

    def text(self, selector):
        return " ".join(self.texts(selector))

    def wait_for(self, selector, text):
        try:
            eventually(lambda: text in self.text(selector))
        except TimeoutError:
            assert text in self.text(selector), self.text("body")

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def click(self, selector):
        self.find(selector).click()

    def press(self, *keys):
        """Types into whatever has the focus."""
        self.driver.switch_to.active_element.send_keys(*keys)

    def has_focus(self, selector):
        return self.run("return document.activeElement.matches(arguments[0])", selector)

    def fill(self, selector, value):
        field = self.find(selector)
        if field.tag_name == "select":
            Select(field).select_by_value(value)
        else:
            field.send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.DELETE, value)

    def open(self, dialog):
        """Opens a dialog, for the site that is selected or is the only one."""
        self.click(f"[data-opens={dialog}]")
        eventually(lambda: self.has_focus(f"#{dialog} :not([name=site])"), "the dialog to load")

    def submit(self, **values):
        """Fills in the open dialog, and returns what it then shows as the outcome."""
        for name, value in values.items():
            self.fill(f"dialog[open] [name={name}]", value)
        self.click("dialog[open] .primary")
        eventually(lambda: not self.texts("form[aria-busy]"), "the answer")
        return self.text("dialog[open] .outcome")

    def faults(self):
        """The error that stands beside each field at fault, by the field's name."""
        return self.run("""return Object.fromEntries(
            [...document.querySelectorAll("[aria-invalid]")].filter(each => each.checkVisibility())
            .map(each => [each.name, each.closest(".field")
                .querySelector("#" + each.getAttribute("aria-describedby")).innerText]))""")
