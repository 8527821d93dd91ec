//! Scaling0 to Scaling3, after Allen-Zhu, Li, Oliveira and Wigderson.
