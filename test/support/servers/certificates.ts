import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratch } from '../job.ts'
import { outputOf } from './process.ts'

/** A self-signed certificate for one address, which serves as the authority and for both ends. */
export async function certificateFor(ip) {
  const cwd = scratch()
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=mill -keyout key -out cert'
  await outputOf('openssl', [...request.split(' '), '-addext', `subjectAltName=IP:${ip}`], { cwd })
  const [cert, key] = ['cert', 'key'].map((name) => readFileSync(join(cwd, name), 'utf8'))
  return { ca: cert, cert, key }
}
