import { readFileSync } from 'node:fs'
import { extname } from 'node:path'

/** `src` or `dist`. In both, this code is one folder down. */
export const CODE_ROOT = new URL('../', import.meta.url)

/** A module that is started or imported by its address. The build makes a file of each. */
export const ENTRIES = {
  api: 'index',
  worker: 'runtime/processes/worker',
  graphProcess: 'runtime/local/graph-process',
  executorProcess: 'runtime/local/executor-process',
} as const

export function entryUrl(name: keyof typeof ENTRIES): URL {
  return new URL(ENTRIES[name] + extname(import.meta.url), CODE_ROOT)
}

export const PACKAGE_ROOT = new URL('../', CODE_ROOT)

interface OwnPackage {
  version: string
  dependencies: Record<string, string>
  devDependencies: Record<string, string>
}

export function ownPackage(): OwnPackage {
  return JSON.parse(readFileSync(new URL('package.json', PACKAGE_ROOT), 'utf8')) as OwnPackage
}
