# No Pod Security level is enforced here: the operator meets "restricted", but the RIC's other pods do not.
apiVersion: v1
kind: Namespace
metadata:
  name: ricplt
