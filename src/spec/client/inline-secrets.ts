import type { JobFile } from '../job-file.ts'
import { formatPath } from '../problems.ts'
import type { Properties } from '../property-text.ts'
import { blocksOf } from './clients.ts'
import { isLogin, isSecret } from './names.ts'

/** Properties that were taken out of a job file, by the field that they belong in. */
export type InlineSecrets = Record<string, Properties>

/** The keys of the Secret that the operator makes for each revision, and their files in a pod. */
export const OWN_SECRET = { folder: 'own', key: 'key', params: 'params.json', logins: 'logins.json' }

/** Passwords that are written in the manifest travel in a Secret. Executors with a delegation token get no `logins`. */
export function withoutSecrets(whole: JobFile): { file: JobFile; params: InlineSecrets; logins: InlineSecrets } {
  const file = structuredClone(whole)
  const moved: Record<'params' | 'logins', InlineSecrets> = { params: {}, logins: {} }
  for (const { kafka, path, isDelegated } of blocksOf(file.spec)) {
    for (const [key, value] of Object.entries(kafka.params ?? {})) {
      if (!isSecret(key, String(value))) continue
      const target = moved[isDelegated && isLogin(key) ? 'logins' : 'params']
      target[formatPath(path)] = { ...target[formatPath(path)], [key]: value }
      delete kafka.params![key]
    }
  }
  return { file, ...moved }
}

export function withSecrets(bare: JobFile, parts: InlineSecrets[]): JobFile {
  const file = structuredClone(bare)
  for (const { kafka, path } of blocksOf(file.spec))
    for (const part of parts) kafka.params = { ...kafka.params, ...part[formatPath(path)] }
  return file
}
