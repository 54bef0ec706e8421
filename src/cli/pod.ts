import { readFile } from 'node:fs/promises'
import { isIPv6 } from 'node:net'
import { hostname } from 'node:os'
import { MillraceError, messageOf } from '../common/errors.ts'
import { type JobFile, parseJobFile } from '../spec/job-file.ts'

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
  return parseJobFile(text)
}
