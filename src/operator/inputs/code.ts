import { messageOf } from '../../common/errors.ts'
import { decodeText } from '../../common/text.ts'
import type { LiveConfigMap } from '../../kubernetes/resources.ts'
import type { JobCode } from '../../spec/job-file.ts'
import type { JobSpec } from '../../spec/schema.ts'
import { stall } from '../stall.ts'
import { bytesOf, type ReadConfigMap } from './references.ts'

const FIELD = 'spec.code.configMapRef'

/** A ConfigMap's text is copied, not mounted, so that all pods of a revision run the same code. */
export async function resolveCode(read: ReadConfigMap, code: JobSpec['code']): Promise<JobCode> {
  if (code.path !== undefined) return { kind: 'file', path: code.path }
  if (code.configMapRef === undefined) {
    return { kind: 'text', text: code.inline ?? '', label: 'spec.code.inline', firstLine: 1 }
  }
  const { name, key } = code.configMapRef
  const configMap = await read(name)
  if (configMap === undefined) {
    throw stall('CodeNotFound', `${FIELD}.name: there is no ConfigMap "${name}" in the job's namespace. Create it.`)
  }
  const label = `${name}/${key}`
  const bytes = bytesOf(configMap, key)
  if (bytes === undefined) throw noKey(configMap, key)
  try {
    return { kind: 'text', text: decodeText(bytes, label), label, firstLine: 1 }
  } catch (error) {
    throw stall('InvalidSpec', `${FIELD}: ${messageOf(error)}`)
  }
}

function noKey({ metadata, data, binaryData }: LiveConfigMap, key: string): Error {
  const keys = Object.keys({ ...data, ...binaryData })
  const advice = keys.length === 0 ? 'Add it.' : `Add it, or use one of: ${keys.join(', ')}.`
  return stall('CodeNotFound', `${FIELD}.key: ConfigMap "${metadata.name}" has no key "${key}". ${advice}`)
}
