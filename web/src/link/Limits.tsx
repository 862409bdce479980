import { Icon } from "../components/Icon.tsx";
import { count, formatDate, formatSize } from "../page/format.ts";
import type { DropView } from "../page/model.ts";

export function Limits({ view: { expires, bytes_left, files_left } }: { view: DropView }) {
  return (
    <ul class="tags" aria-label="Limits">
      <li class="tag">
        <Icon name="inbox" />
        {bytes_left === undefined ? "Any size" : `${formatSize(bytes_left)} left`}
      </li>
      {files_left !== undefined && (
        <li class="tag">
          <Icon name="file" />
          {count(files_left, "file")} left
        </li>
      )}
      {expires && (
        <li class="tag">
          <Icon name="clock" />
          Open until {formatDate(expires)}
        </li>
      )}
    </ul>
  );
}
