import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { ConnectionSettings } from '../../../spec/connection-secrets.ts'
import { findConnection } from '../find.ts'
import { BucketStore } from './bucket.ts'
import { FolderStore } from './folder.ts'
import type { FaultHandling, ObjectStore } from './object-store.ts'

interface StoreAccess extends FaultHandling {
  connections: readonly ConnectionSettings[]
  /** Default: the first `s3` connection, or else what the AWS SDK finds by itself. */
  connection?: string
}

/** `url` is a path, or a URL that starts with `file://` or `s3://`. It connects to nothing yet. */
export function openObjectStore(url: string, { connections, connection, ...faults }: StoreAccess): ObjectStore {
  if (!url.startsWith('s3://'))
    return new FolderStore(url.startsWith('file://') ? fileURLToPath(url) : resolve(url), faults)
  const hasOne = connection !== undefined || connections.some(({ s3 }) => s3)
  return new BucketStore(url, hasOne ? findConnection(connections, 's3', connection) : undefined, faults)
}

/** Removes a folder with all that is in it. */
export async function deleteFolder(store: ObjectStore, folder: string, signal?: AbortSignal): Promise<void> {
  const names = (await store.list(folder, signal)).map(({ name }) => name)
  await store.delete(names, signal)
  if (store instanceof FolderStore) await store.prune(names)
}
