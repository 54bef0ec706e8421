import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'

/** Does for a local run what the kubelet does: puts Secrets into files, in a folder that only this user can enter. */
export function mountLocally(filesUnder: (folder: string) => Map<string, Buffer>): string {
  if (filesUnder('').size === 0) return join(tmpdir(), crypto.randomUUID())
  const folder = mkdtempSync(join(tmpdir(), 'millrace-mounts-'))
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }))
  for (const [path, bytes] of filesUnder(folder)) {
    mkdirSync(dirname(path), { recursive: true })
    writeFileSync(path, bytes, { mode: 0o600 })
  }
  return folder
}
