import type { FunctionComponent } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Icon, type IconName } from "../components/Icon.tsx";
import type { Scope } from "../page/model.ts";
import { Files } from "./Files.tsx";
import { Links } from "./Links.tsx";
import { useSession } from "./session.ts";
import { Tokens } from "./Tokens.tsx";
import { Transfers } from "./Transfers.tsx";

const TABS: { title: string; icon: IconName; needs: Scope[]; Panel: FunctionComponent }[] = [
  { title: "Files", icon: "folder", needs: ["read"], Panel: Files },
  { title: "Links", icon: "link", needs: ["share"], Panel: Links },
  { title: "Transfers", icon: "transfer", needs: ["read", "write"], Panel: Transfers },
  { title: "Tokens", icon: "key", needs: ["admin"], Panel: Tokens },
];

const hashOf = (title: string) => `#${title.toLowerCase()}`;

export function Tabs() {
  const session = useSession();
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = () => setHash(location.hash);
    follow();
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  const tabs = TABS.filter(({ needs }) => needs.some((scope) => session.may(scope)));
  const current = tabs.find(({ title }) => hashOf(title) === hash) ?? tabs[0];
  if (!current) return <p class="muted">This token may neither list nor upload files. Use it with the haul command.</p>;
  return (
    <div class="card">
      <nav class="tabs" aria-label="Lists">
        {tabs.map(({ title, icon }) => (
          <a key={title} href={hashOf(title)} aria-current={title === current.title ? "page" : undefined}>
            <Icon name={icon} />
            {title}
          </a>
        ))}
      </nav>
      <section class="panel" aria-label={current.title} tabIndex={-1}>
        <current.Panel />
      </section>
    </div>
  );
}
