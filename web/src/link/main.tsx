import { render } from "preact";
import { DropGate } from "./DropGate.tsx";

const app = document.getElementById("app") as HTMLElement;
const url = app.dataset.url ?? "";
render(<DropGate url={url} secret={decodeURIComponent(url.slice(url.lastIndexOf("/") + 1))} />, app);
