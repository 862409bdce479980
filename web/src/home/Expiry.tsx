import { Choice } from "../components/Field.tsx";

const DAY = 24 * 60 * 60;
const SPANS: [number, string][] = [
  [3600, "1 hour"],
  [DAY, "1 day"],
  [7 * DAY, "7 days"],
  [30 * DAY, "30 days"],
  [365 * DAY, "1 year"],
  [0, "Never"],
];

/** The field `expires_in`, in seconds. */
export function Expiry({ days }: { days: number }) {
  return <Choice label="Expires after" name="expires_in" options={SPANS} initial={days * DAY} />;
}
