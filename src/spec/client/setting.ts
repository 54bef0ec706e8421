import { MillraceError } from '../../common/errors.ts'

/** Where a property came from. */
export interface Origin {
  /** The manifest's field. */
  path: readonly PropertyKey[]
  /** For messages: that field, and the key if the field names a file. */
  label: string
  /** The key as a file spells it. */
  keyInFile?: string
  /** The folder of that file. */
  folder?: string
}

export interface Setting extends Origin {
  value: string
  /** The number of the layer that set it. A later layer overrides an earlier one. */
  layer?: number
}

/** By canonical name. */
export type Settings = ReadonlyMap<string, Setting>

/** The message never quotes a value, which may be a secret. */
export class SettingError extends MillraceError {
  readonly path: Origin['path']
  readonly detail: string

  constructor({ path, label, keyInFile }: Origin, detail: string) {
    super('InvalidSpec', `${label}: ${detail}`)
    this.path = path
    this.detail = keyInFile === undefined ? detail : `${keyInFile} ${detail}`
  }
}
