apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: infrabin
spec:
  host: infrabin
  trafficPolicy:
    # With outlier detection, Istio keeps calls in the caller's zone. The sick pod may be alone there, and meet every retry.
    loadBalancer:
      localityLbSetting: { enabled: false }
    outlierDetection:
      consecutive5xxErrors: 3
      interval: 5s
      baseEjectionTime: 30s
      # The default of 10% is less than one pod of so few.
      maxEjectionPercent: 50
  subsets:
    - name: v1
      labels: { version: v1 }
    - name: v2
      labels: { version: v2 }
---
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata:
  name: infrabin
spec:
  hosts: [infrabin]
  http:
    # Retries hide a sick pod whether or not it is ejected. This route shows which it is.
    - name: without-retries
      match:
        - headers:
            x-retries: { exact: none }
      route:
        - destination: { host: infrabin, subset: v1 }
          weight: 90
        - destination: { host: infrabin, subset: v2 }
          weight: 10
      retries: { attempts: 0 }
    - name: with-retries
      route:
        - destination: { host: infrabin, subset: v1 }
          weight: 90
        - destination: { host: infrabin, subset: v2 }
          weight: 10
      retries:
        attempts: 3
        retryOn: 5xx,reset
