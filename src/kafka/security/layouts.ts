import { basename, dirname, join } from 'node:path'
import { filesIn, isFolder, readSmallFile, whyUnreadable } from '../../common/files.ts'
import type { Material } from '../../common/security.ts'
import { unusable } from './errors.ts'

export interface StoreFile {
  bytes: Buffer
  /** Where Strimzi keeps one beside it. */
  password?: string
}

/** A certificate and its key, as Strimzi, cert-manager and Aiven name them. */
const PAIRS = new Map([
  ['user.crt', 'user.key'],
  ['tls.crt', 'tls.key'],
  ['service.cert', 'service.key'],
])
const KEY_STORES = /^(tls-combined\.pem|user\.p12|.*keystore\.(p12|jks))$/
const TRUST_STORES = /^(ca\.p12|.*truststore\.(p12|jks))$/

/** All of them, since an authority that is being replaced stays for a while under another name. */
export function trustFiles(material: Material): StoreFile[] {
  return filesOf(material, (names) => {
    const pems = names.filter((name) => /\.(crt|pem|cer)$/.test(name) && !PAIRS.has(name) && !KEY_STORES.test(name))
    return pems.length > 0 ? pems : names.filter((name) => TRUST_STORES.test(name))
  })
}

export function identityFiles(material: Material, hasKey: boolean): StoreFile[] {
  const withKey = (name: string, names: string[]) => [
    name,
    ...names.filter((key) => !hasKey && key === PAIRS.get(name)),
  ]
  const choose = (names: string[]) => {
    const name = names.find((each) => PAIRS.has(each)) ?? names.find((each) => KEY_STORES.test(each))
    return name === undefined ? [] : withKey(name, names)
  }
  return filesOf(material, choose, withKey)
}

export function keyFiles(material: Material): StoreFile[] {
  return filesOf(material, () => [])
}

function filesOf(
  { value, setting, isPath }: Material,
  choose: (names: string[]) => string[],
  along = (name: string, _names: string[]) => [name],
): StoreFile[] {
  if (!isPath) return [{ bytes: Buffer.from(value) }]
  let names: string[] = []
  try {
    const folder = isFolder(value) ? value : dirname(value)
    if (folder === value || PAIRS.has(basename(value)) || value.endsWith('.p12')) names = filesIn(folder)
    const chosen = folder === value ? choose(names) : along(basename(value), names)
    const read = (name: string) => readSmallFile(join(folder, name))
    const files = chosen.map((name) => {
      const beside = name.replace(/^(user|ca)\.p12$/, '$1.password')
      return {
        bytes: read(name),
        password: beside !== name && names.includes(beside) ? read(beside).toString().trim() : undefined,
      }
    })
    if (files.length > 0) return files
  } catch (error) {
    const what = value.includes('-----') || value.length > 300 ? 'the file' : value
    throw unusable(setting, `${what} cannot be read: ${whyUnreadable(error)}.`)
  }
  throw unusable(setting, `none of its keys has a name that is known for this. Set key to one of: ${names.join(', ')}.`)
}
