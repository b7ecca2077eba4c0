import { formatHostPort } from '../../lib/addresses.js'
import type { Plan } from '../plan.js'
import type { AddressResult, Certificate } from '../result.js'

/** What ingress-nginx and Traefik serve for a host that they have no certificate for. */
const PLACEHOLDER = /Kubernetes Ingress Controller Fake Certificate|TRAEFIK DEFAULT CERT/

function knownCertificate(leaf: Certificate | undefined): string | undefined {
  if (PLACEHOLDER.test(leaf?.subject ?? '')) {
    return "This is the ingress controller's placeholder certificate. Probably no Ingress lists this host under tls, or its Secret is missing or in another namespace."
  }
  if (leaf?.names.length && leaf.names.every((name) => name.startsWith('URI:spiffe://'))) {
    return 'This is a mesh identity, with no host name in it, so a sidecar probably answered. Call it with plain http:// from a pod in the mesh, and let the sidecars do the TLS.'
  }
  return undefined
}

function untrusted({ code }: AddressResult, { tls }: Plan): string {
  if (tls?.hasCa) {
    return 'The given ca is probably not the authority that signed this certificate, as after a rotation, or the server leaves out an intermediate certificate.'
  }
  if (code === 'DEPTH_ZERO_SELF_SIGNED_CERT') {
    return 'A self-signed certificate is often a default that was never replaced. If it is meant, pass it as ca; insecure goes on without verifying.'
  }
  const chain =
    code === 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'
      ? 'If the issuer is public, the server leaves out its intermediate: tls.crt must hold the whole chain.'
      : 'An issuer that you do not expect suggests a proxy that inspects TLS.'
  return `The issuer is probably a private authority: pass its certificate, often ca.crt in the Secret, as ca. ${chain}`
}

function failedHandshake({ code, detail, tls }: AddressResult, plan: Plan): string {
  const said = `${code} ${detail}`.toLowerCase().replaceAll('_', ' ')
  if (said.includes('no application protocol')) {
    return `The server takes none of the offered protocols. It probably speaks only HTTP/2, as gRPC does: check tls://${formatHostPort(plan)} with alpn h2.`
  }
  if (/protocol version|unsupported protocol/.test(said)) {
    return 'The two sides share no TLS version. This check offers 1.2 and 1.3, so the server is probably limited to an older one.'
  }
  const sni = tls?.sni ? `the SNI ${tls.sni}` : 'a client that sends no SNI; set sni'
  return `Probably the server has no certificate for ${sni}. Otherwise the two sides share no cipher.`
}

export function tlsHint(result: AddressResult, plan: Plan): string | undefined {
  const { cause, speaks, tls } = result
  const known = knownCertificate(tls?.certificates[0])
  switch (cause) {
    case 'not_tls':
      return speaks === 'HTTP'
        ? 'The port speaks plain HTTP, so the URL should probably start with http://. TLS often ends at the ingress or the sidecar, or the Service sends its TLS port to a plain targetPort.'
        : 'The port probably speaks a plain protocol, or one that starts TLS later (STARTTLS), as databases and mail servers do. Check the scheme and the targetPort.'
    case 'cert_expired':
      return "Probably renewal has failed (with cert-manager: kubectl describe certificate), or the Secret is new and the server has not reloaded it. If the date is not past, check this node's clock."
    case 'cert_not_yet_valid':
      return "Probably this node's clock is behind, or the issuer's is ahead."
    case 'cert_name_mismatch':
      if (known) return known
      return tls?.sni
        ? "Probably the server has no certificate for this name and sent its default, or the certificate lacks this form of the Service's name. Set sni to a name that it lists, or add this one to it."
        : 'No SNI was sent, and certificates seldom list addresses. You probably want to set sni to the name that clients use.'
    case 'cert_untrusted':
      return known ?? untrusted(result, plan)
    case 'client_cert_required':
      return 'The server most likely requires mutual TLS. In a mesh with strict mTLS, call from a pod that has a sidecar; otherwise pass cert and key.'
    case 'client_cert_rejected':
      return "Probably the client certificate has expired, comes from an authority that the server does not trust, or names an identity that it does not allow. The server's log says which."
    case 'handshake_failed':
      return failedHandshake(result, plan)
    case 'handshake_timeout':
      return 'Small packets get through, since TCP connected. Probably the port does not speak TLS and is waiting for more, a proxy accepted for a backend that is silent, or large packets are lost to a wrong MTU (see /routes).'
    default:
      return undefined
  }
}
