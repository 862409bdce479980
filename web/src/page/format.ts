const UNITS = ["KiB", "MiB", "GiB", "TiB", "PiB"];

/** Spells bytes as the command line does: "512 B", "1.5 MiB". */
export function formatSize(bytes: number): string {
  if (bytes < 1024) return `${Math.round(bytes)} B`;
  let amount = bytes / 1024;
  let power = 0;
  for (; amount >= 1023.95 && power < UNITS.length - 1; power++) amount /= 1024;
  return `${Number(amount.toFixed(1))} ${UNITS[power]}`;
}

/** Reads a size as the command line does: G and GiB count in 1024s, GB in 1000s. A unit is required. */
export function parseSize(text: string): number {
  const [, amount = "", prefix = "", suffix] = /^(\d+(?:\.\d+|,\d\d?)?|\.\d+)\s*([kmgt])(ib?|b)?$/i.exec(text.trim()) ?? [];
  const base = suffix?.toLowerCase() === "b" ? 1000 : 1024;
  const bytes = Math.floor(Number(amount.replace(",", ".")) * base ** ("kmgt".indexOf(prefix.toLowerCase()) + 1));
  if (bytes < 1 || !Number.isSafeInteger(bytes)) throw new Error(`“${text}” is not a size. Write one like 500 MB or 10 GiB.`);
  return bytes;
}

export const count = (n: number, noun: string) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

export function formatSpan(seconds: number): string {
  if (seconds < 59.5) return `${Math.max(1, Math.round(seconds))} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 48 * 60) return count(Math.round(minutes / (24 * 60)), "day");
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

const DATE = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" } as const;
const thisYear = new Intl.DateTimeFormat(undefined, DATE);
const otherYears = new Intl.DateTimeFormat(undefined, { ...DATE, year: "numeric" });

export function formatDate(time: string): string {
  const date = new Date(time);
  return (date.getFullYear() === new Date().getFullYear() ? thisYear : otherYears).format(date);
}

export const formatExpiry = (time: string | undefined) =>
  time ? `Expires in ${formatSpan((Date.parse(time) - Date.now()) / 1000)}` : "Does not expire";

const SHORT_FACT = 24;

/** Joins those of the facts that apply. A line does not break within a short one. */
export function facts(...parts: (string | false | 0 | undefined)[]): string {
  const unbroken = (part: string) => (part.length <= SHORT_FACT ? part.replaceAll(" ", "\u00a0") : part);
  return parts.flatMap((part) => (part ? unbroken(part) : [])).join("\u00a0· ");
}

export const baseName = (name: string) => name.slice(name.lastIndexOf("/") + 1);
