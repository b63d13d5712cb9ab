// Numbers and times as text. What is not known is a dash.

const formats = new Map();

function format(value, options) {
  if (!Number.isFinite(value)) return "–";
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en-US", options));
  return formats.get(key).format(value).replace("-", "−");
}

const digits = (places) => ({ minimumFractionDigits: places, maximumFractionDigits: places });

export const fixed = (value, places = 0) => format(value, digits(places));
export const signed = (value, places = 0) => format(value, { ...digits(places), signDisplay: "exceptZero" });
export const compact = (value) => format(value, { notation: "compact", maximumSignificantDigits: 3 });
export const percent = (share, places = 0) => format(share, { style: "percent", ...digits(places) });
export const words = (code) => code.replaceAll("_", " ");

export function time(tsUs) {
  const date = new Date(tsUs / 1000);
  return Number.isNaN(date.getTime()) ? "–" : date.toISOString().slice(-13, -5);
}

export function age(nowUs, thenUs) {
  const seconds = Math.max(0, nowUs - thenUs) / 1e6;
  if (!Number.isFinite(seconds)) return "–";
  if (seconds < 120) return `${fixed(seconds, seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${fixed(seconds / 60)} min` : `${fixed(seconds / 3600)} h`;
}
