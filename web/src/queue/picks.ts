/** A file that the user chose, with its name below the folder that was chosen, if any. */
export interface Pick {
  file: File;
  name: string;
}

export const picksOf = (files: FileList | null): Pick[] =>
  [...(files ?? [])].map((file) => ({ file, name: file.webkitRelativePath || file.name }));

/** What was dropped or pasted, and the names of what could not be read. */
export interface Found {
  picks: Pick[];
  unreadable: string[];
}

/** Finds the files in a drop or a paste, also within folders. It must be called during the event. */
export async function findFiles(data: DataTransfer): Promise<Found> {
  const items = [...data.items].filter(({ kind }) => kind === "file").map((item) => [item.webkitGetAsEntry(), item.getAsFile()] as const);
  const found: Found = { picks: [], unreadable: [] };
  for (const [entry, file] of items) {
    if (entry?.isDirectory) await walk(entry, entry.name, found);
    else if (file) found.picks.push({ file, name: file.name });
  }
  return found;
}

async function walk(entry: FileSystemEntry, name: string, found: Found): Promise<void> {
  try {
    if (entry.isFile) {
      const file = await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
      found.picks.push({ file, name });
      return;
    }
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    // Each call gives only some of a folder's entries, and none at its end.
    const next = () => new Promise<FileSystemEntry[]>((resolve, reject) => reader.readEntries(resolve, reject));
    for (let batch = await next(); batch.length > 0; batch = await next()) {
      await Promise.all(batch.map((child) => walk(child, `${name}/${child.name}`, found)));
    }
  } catch {
    found.unreadable.push(name);
  }
}

/** Browsers call every pasted screenshot image.png, and each would replace the one before. */
export function namePasted({ file, name }: Pick): Pick {
  const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60_000);
  const time = local.toISOString().slice(0, 19).replace("T", " ").replaceAll(":", ".");
  return { file, name: name === "image.png" ? `Pasted ${time}.png` : name };
}
