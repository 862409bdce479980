import { base } from "../page/api.ts";

export function Brand() {
  return (
    <p class="brand">
      <img src={`${base}assets/favicon.svg`} alt="" width="30" height="30" />
      Haul
    </p>
  );
}
