// Figures as people read them. One that is not known is a dash.

const precise = new Intl.NumberFormat("en", {maximumSignificantDigits: 3});
const compact = new Intl.NumberFormat("en", {notation: "compact", maximumSignificantDigits: 3});
const whole = new Intl.NumberFormat("en", {maximumFractionDigits: 0});

const known = format => value => (Number.isFinite(value) ? format(value) : "–");

export const count = known(value => (value < 100_000 ? whole : compact).format(value));

export const rate = known(value => (value > 0 && value < 10 ? value.toFixed(1) : count(value)));

export const percent = known(value => `${(100 * value).toFixed(1)}%`);

export const bytes = known(value => {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  let unit = 0;
  for (; value >= 1024 && unit < units.length - 1; unit++) value /= 1024;
  return `${(unit === 0 || value >= 100 ? whole : precise).format(value)} ${units[unit]}`;
});

export function duration(seconds) {
  const units = [
    ["d", 86_400],
    ["h", 3600],
    ["min", 60],
  ];
  const [unit, size] = units.find(([, length]) => seconds >= 2 * length) ?? ["s", 1];
  return `${whole.format(seconds / size)} ${unit}`;
}

export const time = instant => new Date(instant).toLocaleTimeString();

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const sentence = text => text[0].toUpperCase() + text.slice(1).replace(/[^.?]$/, "$&.");
