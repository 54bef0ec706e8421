import { dirname, resolve } from 'node:path'
import { z } from 'zod'
import { nearest } from '../../common/nearest.ts'
import { checkJob } from '../check.ts'
import { mountsOf, type ReadKey } from '../client/mounts.ts'
import { mountPath } from '../client/references.ts'
import { variablesOf } from '../environment.ts'
import { keyRef } from '../fields.ts'
import type { JobCode } from '../job-file.ts'
import { type FieldPath, parseWith } from '../problems.ts'
import { GROUP, type KafkaStreamJob, KIND } from '../schema.ts'
import { invalidManifest, type ManifestDocument, readDocuments } from './documents.ts'

export interface JobManifest {
  job: KafkaStreamJob
  document: ManifestDocument
}

interface KeyRef {
  name: string
  key: string
}

const texts = z.record(keyRef('Secret').shape.key, z.string()).nullish()
const holderSchema = z.object({ data: texts, stringData: texts, binaryData: texts })
const nameSchema = z.object({ metadata: z.object({ name: z.string(), namespace: z.string().nullish() }) })

/** The files given to a command. They stand in for a cluster: a job's ConfigMaps and Secrets are found among them. */
export class Manifests {
  readonly jobs: JobManifest[] = []
  readonly #documents: ManifestDocument[]

  static async read(files: readonly string[]): Promise<Manifests> {
    const documents = await Promise.all([...new Set(files)].map(readDocuments))
    const manifests = new Manifests(documents.flat())
    if (manifests.jobs.length > 0) return manifests
    throw invalidManifest([`${files.join(', ')}: there is no ${KIND} here. A job starts with "kind: ${KIND}".`])
  }

  /** Throws with every problem of every job. */
  constructor(documents: ManifestDocument[]) {
    this.#documents = documents
    const problems: string[] = []
    for (const document of documents.filter(isMeantAsJob)) {
      const checked = checkJob(document.value)
      if (checked.ok) this.jobs.push({ job: checked.value, document })
      else problems.push(...checked.problems.map((problem) => document.describe(problem)))
    }
    if (problems.length > 0) throw invalidManifest(problems)
  }

  /** For a command that takes one job. */
  get only(): JobManifest {
    const second = this.jobs[1]?.document.describe({ path: [], message: 'this is a second job. Run one at a time.' })
    if (second) throw invalidManifest([second])
    return this.jobs[0]!
  }

  /** Whether the files hold more than jobs. */
  get hasOthers(): boolean {
    return this.#documents.length > this.jobs.length
  }

  codeOf(manifest: JobManifest): JobCode {
    const { inline, configMapRef, path } = manifest.job.spec.code
    const directory = resolve(dirname(manifest.document.file))
    if (path !== undefined) return { kind: 'file', path: resolve(directory, path) }
    const field = ['spec', 'code', inline === undefined ? 'configMapRef' : 'inline']
    const { text, document, at } = configMapRef
      ? this.#lookUp('ConfigMap', configMapRef, manifest, field)
      : { text: inline ?? '', document: manifest.document, at: field }
    const firstLine = document.firstLineOfBlock(at)
    const label = firstLine === undefined ? `${document.file} [${at.join('.')}]` : document.file
    return { kind: 'text', text, label, firstLine: firstLine ?? 1, directory }
  }

  environmentOf(manifest: JobManifest): Record<string, string> {
    const variables = variablesOf(manifest.job.spec).map(
      ({ variable: { name, value, valueFrom }, path: field }): [string, string] => {
        if (valueFrom?.secretKeyRef) return [name, this.#lookUp('Secret', valueFrom.secretKeyRef, manifest, field).text]
        if (valueFrom?.configMapKeyRef)
          return [name, this.#lookUp('ConfigMap', valueFrom.configMapKeyRef, manifest, field).text]
        return [name, value ?? '']
      },
    )
    return Object.fromEntries(variables)
  }

  /** The files that a pod would have mounted, by their paths under `folder`. */
  mountedFiles(manifest: JobManifest, folder: string): Map<string, Buffer> {
    const { spec, metadata } = manifest.job
    const read: ReadKey = ({ kind, ...ref }, path) => this.#lookUp(kind, ref, manifest, path).bytes
    const files = mountsOf(spec, metadata.namespace, read).flatMap(({ kind, name, key, isWhole, path }) => {
      const others = isWhole ? this.#contentOf(kind, name, manifest, path).keys : []
      return [...(key ? [key] : []), ...others].map((each) => {
        const object = { kind, name, key: each }
        return [mountPath(folder, object), read(object, path)!] as const
      })
    })
    return new Map(files)
  }

  /** Where a job's code is, unless the files have it. */
  whereElseIsCode(manifest: JobManifest): string | undefined {
    const { code, image } = manifest.job.spec
    if (code.path !== undefined && image !== undefined) return 'its image'
    const name = code.configMapRef?.name
    return name === undefined || this.#holder('ConfigMap', name, manifest.job) ? undefined : `the ConfigMap ${name}`
  }

  #holder(kind: string, name: string, job: KafkaStreamJob): ManifestDocument | undefined {
    // Without a namespace, an object goes wherever kubectl is pointed, and so may be beside any other.
    return this.#documents.findLast(({ value }) => {
      const metadata = value.kind === kind ? nameSchema.safeParse(value).data?.metadata : undefined
      const namespaces = new Set([metadata?.namespace, job.metadata.namespace].filter(Boolean))
      return metadata?.name === name && namespaces.size <= 1
    })
  }

  #contentOf(kind: 'ConfigMap' | 'Secret', name: string, from: JobManifest, field: FieldPath) {
    const missing = (message: string) => invalidManifest([from.document.describe({ path: field, message })])
    const document = this.#holder(kind, name, from.job)
    if (document === undefined)
      throw missing(`there is no ${kind} "${name}" in the files given. Add its file to the command.`)
    const holder = parseWith(holderSchema, document.value)
    if (!holder.ok) throw invalidManifest(holder.problems.map((problem) => document.describe(problem)))
    const keys = Object.values(holder.value).flatMap((part) => Object.keys(part ?? {}))
    return { document, holder, keys, missing }
  }

  #lookUp(kind: 'ConfigMap' | 'Secret', { name, key }: KeyRef, from: JobManifest, field: FieldPath) {
    const { document, holder, missing } = this.#contentOf(kind, name, from, field)
    const [plain, encoded] = kind === 'Secret' ? (['stringData', 'data'] as const) : (['data', 'binaryData'] as const)
    const entry = (part: keyof typeof holder.value) => new Map(Object.entries(holder.value[part] ?? {})).get(key)
    const text = entry(plain)
    if (text !== undefined) return { text, bytes: Buffer.from(text), document, at: [plain, key] }
    const base64 = entry(encoded)?.replace(/\s/g, '')
    if (base64 === undefined) throw missing(`the ${kind} "${name}" has no key "${key}".`)
    if (!z.base64().safeParse(base64).success) {
      throw invalidManifest([
        document.describe({ path: [encoded, key], message: `must be base64. Plain text goes under ${plain}.` }),
      ])
    }
    const bytes = Buffer.from(base64, 'base64')
    return { text: bytes.toString(), bytes, document, at: [] }
  }
}

/** A misspelled kind or group is reported rather than passed over. */
function isMeantAsJob({ value: { kind, apiVersion } }: ManifestDocument): boolean {
  if (typeof kind !== 'string' || (typeof apiVersion === 'string' && apiVersion.startsWith(GROUP))) return true
  return kind.length >= KIND.length - 2 && nearest(kind, [KIND]) !== undefined
}
