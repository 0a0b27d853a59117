// Runs a task again and again: never two at once, and not while the tab is hidden.

const SLOWDOWN = 4; // a slow task rests longer, by up to this many intervals

export class Poller {
  #task;
  #interval;
  #isOn = false;
  #isRunning = false;
  #isWantedAgain = false;
  #timer;

  constructor(interval, task) {
    this.#interval = interval;
    this.#task = task;
    document.addEventListener("visibilitychange", () => this.refresh());
  }

  start() {
    this.#isOn = true;
    this.refresh();
  }

  stop() {
    this.#isOn = false;
  }

  async refresh() {
    clearTimeout(this.#timer);
    this.#isWantedAgain = this.#isRunning;
    if (this.#isRunning || !this.#isOn || document.hidden) return;
    this.#isRunning = true;
    const began = performance.now();
    try {
      await this.#task();
    } finally {
      this.#isRunning = false;
      const rest =
        this.#interval +
        Math.min(SLOWDOWN * (performance.now() - began), SLOWDOWN * this.#interval);
      this.#timer = setTimeout(() => this.refresh(), this.#isWantedAgain ? 0 : rest);
    }
  }
}
