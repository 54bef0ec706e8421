import { existsSync, readFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { isIPv6 } from 'node:net'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { type InlineSecrets, OWN_SECRET, withSecrets } from '../../spec/client/inline-secrets.ts'
import { POD_MOUNTS } from '../../spec/client/references.ts'
import { type JobFile, parseJobFile } from '../../spec/job-file.ts'

/** What the pod's spec tells its process. Outside a pod, nothing listens beyond loopback. */
export function thisPod(): { name: string; ip: string; bindAddress: string; node?: { name: string; ip: string } } {
  const { MILLRACE_POD_NAME: name = hostname(), MILLRACE_POD_IP: ip } = process.env
  if (!ip) return { name, ip: '127.0.0.1', bindAddress: '127.0.0.1' }
  const { MILLRACE_NODE_NAME: nodeName, MILLRACE_NODE_IP: nodeIp = '' } = process.env
  // Probes come to the pod's address, and `kubectl port-forward` to its loopback.
  const bindAddress = isIPv6(ip) ? '::' : '0.0.0.0'
  return { name, ip, bindAddress, node: nodeName ? { name: nodeName, ip: nodeIp } : undefined }
}

export async function readJobFile(path: string): Promise<JobFile> {
  const text = await readFile(path, 'utf8').catch((cause: unknown) => {
    const message = `--job: ${messageOf(cause)}. The operator mounts this file; to run a manifest, use "millrace run".`
    throw new MillraceError('NoJobFile', message, { cause })
  })
  const inline = [OWN_SECRET.params, OWN_SECRET.logins].map(ownFile).filter((file) => existsSync(file))
  return withSecrets(
    parseJobFile(text),
    inline.map((file) => JSON.parse(readFileSync(file, 'utf8')) as InlineSecrets),
  )
}

/** Read for each connection, since the operator makes a new one if its Secret is deleted. */
export function readKey(): string {
  return readFileSync(ownFile(OWN_SECRET.key), 'utf8')
}

function ownFile(name: string): string {
  return join(POD_MOUNTS, OWN_SECRET.folder, name)
}
