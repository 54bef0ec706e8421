import { issue } from '../../../dev/pki.ts'
import { scratch } from '../job.ts'

/** A self-signed certificate for one address, which serves as the authority and for both ends. */
export async function certificateFor(ip) {
  const { cert, key } = await issue(scratch(), 'mill', { names: `IP:${ip}` })
  return { ca: cert, cert, key }
}
