/** Where a tus upload stands on the server, and what its file was like. */
export interface Bookmark {
  transfer: string;
  size: number;
  lastModified: number;
}

const store = "uploads";

let database: Promise<IDBDatabase> | undefined;

function settled<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/** Where a browser keeps no data, uploads still work, and only cannot resume after a reload. */
async function use<T>(action: (bookmarks: IDBObjectStore) => IDBRequest<T>): Promise<T | undefined> {
  try {
    if (!database) {
      const opening = indexedDB.open("haul", 1);
      opening.onupgradeneeded = () => opening.result.createObjectStore(store);
      database = settled(opening);
    }
    return await settled(action((await database).transaction(store, "readwrite").objectStore(store)));
  } catch {
    return undefined;
  }
}

export function findBookmark(key: string[]): Promise<Bookmark | undefined> {
  return use((bookmarks) => bookmarks.get(key) as IDBRequest<Bookmark | undefined>);
}

export async function saveBookmark(key: string[], bookmark: Bookmark): Promise<void> {
  await use((bookmarks) => bookmarks.put(bookmark, key));
}

export async function dropBookmark(key: string[]): Promise<void> {
  await use((bookmarks) => bookmarks.delete(key));
}
